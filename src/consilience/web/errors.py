"""A request that cannot be met, with the HTTP status that says why."""

from consilience.errors import InputError

BAD_REQUEST, NO_TOKEN, FORBIDDEN, NOT_FOUND, CONFLICT, TOO_LARGE, FAILED = 400, 401, 403, 404, 409, 413, 500


class HttpError(InputError):
    """An error with its HTTP status. `reason` is a word by which the page knows those that it can help with."""

    def __init__(self, status: int, cause: str, fix: str = "", reason: str = "") -> None:
        super().__init__(cause, fix=fix)
        self.status, self.reason = status, reason
