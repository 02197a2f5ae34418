from astrofix_ccd.conftest import night  # noqa: F401
