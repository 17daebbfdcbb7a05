"""Where frames come from: a link, a Gaussian model, a recording or a user's sampler, all in one shape."""
