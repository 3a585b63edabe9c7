"""Tells a store's passing faults from its refusals, and tries again after the former."""

import errno
import os
import re
from collections.abc import Callable
from typing import TypeVar

import tenacity

from dac_tasks.errors import DacError
from dac_tasks.storage.access import without_secrets
from dac_tasks.storage.roots import Root

# Caps. The pauses add up to about 10 s; Spark and Airflow then retry the task.
MOST_TRIES, FIRST_PAUSE_SECONDS, MOST_SECONDS = 8, 0.15, 120
DENIED_TRIES = 4  # a cap: a new token or policy takes a moment to reach every server

_PASSING = {
    *(errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENOTCONN),
    *(errno.ECONNRESET, errno.ECONNABORTED, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETUNREACH),
}
_DENIED = "access is denied. Check the credentials, and their permissions (docs/storage.md)"
# Arrow passes on each store's own words, and no code. S3's reply to a HEAD has a status and no words.
_REFUSALS = {
    r"configured region is|region is wrong|PermanentRedirect|IllegalLocationConstraint": (
        "its bucket is in another region. Set AWS_REGION, or the connection's region_name"
    ),
    r"NO_SUCH_BUCKET|ContainerNotFound|specified (bucket|container) does not exist|InvalidBucketName|"
    r"Bucket '.*' not found": (
        "its bucket does not exist. Check the name, the account and the endpoint; DAC creates no bucket"
    ),
    r"ExpiredToken|InvalidToken|invalid_grant|(?i:token (has|is) expired)|HTTP status 400\) during Head": (
        "its token has expired, or is not valid there. Renew the credentials, to last as long as a stage"
    ),
    r"ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|PERMISSION_DENIED|UNAUTHENTICATED|"
    r"Authenticat\w+Failed|Authorization\w*(Failure|Mismatch)|Azure Error: \[\w*\] 40[13]|"
    r"Failed to get token|Permission denied": _DENIED,
    r"Unable to load lib(hdfs|jvm)": "Hadoop's client is not there. Set HADOOP_HOME, JAVA_HOME and CLASSPATH",
}

Result = TypeVar("Result")


class StoreRefused(DacError):
    """Asking again would not help."""


class StoreUnavailable(Exception):
    """Neither a DacError nor an OSError, so that nothing takes it for a fault of the data."""


def retried(action: Callable[[], Result], root: Root, place: str) -> Result:
    """A file that is not there, and a disk's lasting faults, stay OSErrors that name the place."""

    def refusal(error: BaseException) -> str | None:
        causes = (cause for words, cause in _REFUSALS.items() if root.scheme and re.search(words, str(error)))
        return next(causes, None)

    def may_pass(error: BaseException) -> bool:
        if not isinstance(error, OSError) or isinstance(error, FileNotFoundError):
            return False
        if cause := refusal(error):
            return cause == _DENIED and retrying.statistics["attempt_number"] < DENIED_TRIES
        return bool(root.scheme) or error.errno in _PASSING

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(may_pass),
        wait=tenacity.wait_random_exponential(FIRST_PAUSE_SECONDS, min=FIRST_PAUSE_SECONDS),
        stop=tenacity.stop_after_attempt(MOST_TRIES) | tenacity.stop_after_delay(MOST_SECONDS),
        reraise=True,
    )
    try:
        return retrying(action)
    except OSError as error:
        said = without_secrets(str(error), root)
        if cause := refusal(error):
            fault: Exception = StoreRefused(f"{place} cannot be used: {cause}. The store says: {said}")
        elif may_pass(error):
            fault = StoreUnavailable(
                f"{place} could not be reached in {retrying.statistics['attempt_number']} tries. Check the "
                f"store, its endpoint and the network, and run again. The last fault: {said}"
            )
        else:
            fault = OSError(error.errno, os.strerror(error.errno) if error.errno else said, place)
    raise fault  # out here, so that it does not carry the first error and its secrets
