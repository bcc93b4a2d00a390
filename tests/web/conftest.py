from tests.support.web import admin, api, served, stranger  # noqa: F401
