"""The tables and figures of Ferrante et al., computed anew."""
