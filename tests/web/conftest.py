from tests.support.web import admin, api, stranger  # noqa: F401
