"""Cutting an alert down to what the broker takes, the least important parts first."""

from msgspec.structs import replace

from conan_stream.model.alert import Alert, Notice, encode_json

_CUT_IN_ORDER = (
    "paths",
    "intermediaries",
    "curve",
    "stopped_at",
    "unknown_accounts",
    "query",
    "padding",
    "rings",
    "labels",
    "sinks",
    "sources",
    "set_aside",
    "leads",
)


def fit(alert: Alert, most_bytes: int) -> Alert:
    """The alert itself, or a cut one with a warning that names what was cut."""
    cut: list[str] = []
    warnings = alert.warnings
    for name in _CUT_IN_ORDER:
        value = getattr(alert, name)
        if not value:
            continue
        if len(alert.to_json()) <= most_bytes:
            break
        cut.append(name)
        message = f"cut to fit a message of {most_bytes:,} bytes: {', '.join(cut)}"
        alert = replace(
            alert,
            warnings=[*warnings, Notice("alert_truncated", message)],
            paths_truncated=alert.paths_truncated or name == "paths",
        )
        if isinstance(value, dict):
            alert = replace(alert, **{name: None if name == "query" else {}})
            continue
        excess, kept = len(alert.to_json()) - most_bytes, list(value)
        while kept and excess > 0:
            excess -= len(encode_json(kept.pop())) + 1
        alert = replace(alert, **{name: kept})
    return alert
