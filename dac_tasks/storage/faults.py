"""Tells a store's passing faults from its refusals, and tries again after the former."""

import errno
import itertools
import os
import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

from dac_tasks.errors import DacError
from dac_tasks.storage.access import without_secrets
from dac_tasks.storage.roots import Root

# Caps. The pauses add up to about 10 s; Spark and Airflow then retry the task.
MOST_TRIES, FIRST_PAUSE_SECONDS, MOST_SECONDS = 8, 0.1, 120

_PASSING = {
    *(errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.ENOTCONN),
    *(errno.ECONNRESET, errno.ECONNABORTED, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETUNREACH),
}
# Arrow passes on each store's own words, and no code.
_REFUSALS = {
    r"configured region is|region is wrong|PermanentRedirect|IllegalLocationConstraint": (
        "its bucket is in another region. Set AWS_REGION, or the connection's region_name"
    ),
    r"NO_SUCH_BUCKET|ContainerNotFound|specified (bucket|container) does not exist|InvalidBucketName": (
        "its bucket does not exist. Check the name, the account and the endpoint; DAC creates no bucket"
    ),
    r"ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|ExpiredToken|InvalidToken|"
    r"PERMISSION_DENIED|UNAUTHENTICATED|Authenticat\w+Failed|Authorization\w*(Failure|Mismatch)|"
    r"Azure Error: \[\w*\] 40[13]|Failed to get token|Permission denied": (
        "access is denied. Check the credentials, and their permissions (docs/deployment.md)"
    ),
    r"Unable to load lib(hdfs|jvm)": "Hadoop's client is not there. Set HADOOP_HOME, JAVA_HOME and CLASSPATH",
}

Result = TypeVar("Result")


class StoreRefused(DacError):
    """Asking again would not help."""


class StoreUnavailable(Exception):
    """Neither a DacError nor an OSError, so that nothing takes it for a fault of the data."""


def retried(action: Callable[[], Result], root: Root, place: str) -> Result:
    """A file that is not there, and a disk's lasting faults, stay OSErrors that name the place."""
    started = time.monotonic()
    for tries in itertools.count(1):
        try:
            return action()
        except OSError as error:
            said = without_secrets(str(error), root)
            for words, cause in _REFUSALS.items() if root.scheme else ():
                if re.search(words, said):
                    raise StoreRefused(f"{place} cannot be used: {cause}. The store says: {said}") from None
            if isinstance(error, FileNotFoundError) or not (root.scheme or error.errno in _PASSING):
                reason = os.strerror(error.errno) if error.errno else said
                raise OSError(error.errno, reason, place) from None
            if tries == MOST_TRIES or time.monotonic() - started > MOST_SECONDS:
                raise StoreUnavailable(
                    f"{place} could not be reached in {tries} tries. Check the store, its endpoint and the "
                    f"network, and run again. The last fault: {said}"
                ) from None
        time.sleep(FIRST_PAUSE_SECONDS * 2 ** (tries - 1) * random.uniform(0.5, 1))
    raise AssertionError
