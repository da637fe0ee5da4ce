"""`--reconnect`."""

import math

from halfpel.io.files import Location, name_of
from halfpel.io.ingest.patience import Patience, is_watched
from halfpel.io.sources import URL, is_network
from halfpel.pipeline.settings.values import number_in
from halfpel.stages.errors import SettingError


def patience_for(source: Location, reconnect: object, *, records: bool = False) -> Patience | None:
    """None leaves it to the kind of source."""
    if reconnect is None:
        return Patience(math.inf, is_asked_for=True) if records and is_watched(source) else None
    seconds = (
        math.inf if isinstance(reconnect, str | float) and reconnect in ("inf", math.inf) else number_in(reconnect)
    )
    if seconds is None or seconds < 0:
        raise SettingError(f"--reconnect must be seconds, or inf for ever, not {reconnect!r}")
    if not (is_network(source) or (isinstance(source, str) and URL.match(source))):
        raise SettingError(f"--reconnect is for a source on the network, and {name_of(source)} is none; drop it")
    return Patience(float(seconds), is_asked_for=seconds > 0)
