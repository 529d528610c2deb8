"""Which of a device's errors would only come again."""

import re

from cirq_google.engine import EngineException
from google.api_core.exceptions import GoogleAPICallError
from google.auth.exceptions import DefaultCredentialsError, RefreshError

from qspe.redaction import describe
from qspe_core.sampling import BadResultError

_MISTAKES = (ValueError, TypeError, LookupError, AttributeError, ImportError, NotImplementedError)
_DENIALS = (PermissionError, SystemExit, RefreshError, DefaultCredentialsError)
#: Providers name a failed job's code, and bad credentials, only in a message or a class's name.
_WORDS = re.compile(
    "INVALID_|PERMISSION_DENIED|FAILED_PRECONDITION|CANCELLED|exceeds the limit"
    "|UNAUTHENTICATED|invalid_grant|Reauthentication"
    r"|Unauthorized|NotAuthorized|Forbidden|Authentication\w*Error|ValidationError"
    r"|\b4(?!08|09|29)\d\d Client Error|RuntimeJobMaxTimeoutError"
    # IBM's codes. 9999 is its own fault, and with 1217 the Batch has run out of time.
    r"|Error code (?!9999|1217)\d+"
)
_PASSING_HTTP = (408, 409, 429)


def is_refusal(error: BaseException) -> bool:
    """Of the credentials, or of the circuits."""
    if isinstance(error, _DENIALS) or _WORDS.search(f"{type(error).__name__} {describe(error)}"):
        return True
    is_googles = isinstance(error, EngineException | GoogleAPICallError)
    code = getattr(error, "code" if is_googles else "status_code", None)
    return isinstance(code, int) and 400 <= code < 500 and code not in _PASSING_HTTP


def is_hopeless(error: BaseException) -> bool:
    """That, or a mistake in the driver."""
    is_mistake = isinstance(error, _MISTAKES) and not isinstance(error, BadResultError)
    return is_mistake or is_refusal(error)
