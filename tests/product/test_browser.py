import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import phylink
from tests.helpers import ofdm

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NAME = r'_<img src=x onerror="window.ran=1"><script>window.ran=1</script> $\frac{$ & 信道'


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium on the PATH")
def test_a_report_fits_any_screen_and_text_stays_text(small, tmp_path):
    audit = phylink.audit({NAME: "glrt"}, ofdm(2), alpha=0.1, frames=2000, attacks=["optimal", "blind"])
    with pytest.warns(phylink.PhylinkWarning, match="The font has no 信 道"):
        audit.save(tmp_path)
    phylink.sweep(small, {"bob.snr_db": [40], "eve.rho_ae": [0.3]}, out=tmp_path / "sweep")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=BROWSER, args=flags)
        page, fetched = browser.new_page(), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator("td").first.inner_text() == NAME
        assert page.evaluate("window.ran") is None
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        assert [url for url in fetched if not url.startswith("data:")] == [page.url]
        for width in (360, 1400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.set_viewport_size({"width": 1100, "height": 800})
        page.goto((tmp_path / "sweep" / "report.html").as_uri())
        assert page.get_by_role("columnheader", name="limit").evaluate("th => th.getBoundingClientRect().right") < 1100
        browser.close()
