"""Headless Chromium, kept off the network."""

import os
import shutil

from selenium import webdriver

_QUIET = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--window-size=1150,800"),
    "--mute-audio",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def open_browser(folder, *arguments):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser") or ""
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for argument in (*_QUIET, *as_root, f"--user-data-dir={folder / 'profile'}", *arguments):
        options.add_argument(argument)
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    driver = shutil.which("chromedriver")
    assert driver, "chromedriver is not installed"
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
