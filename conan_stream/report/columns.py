"""Which columns an answer rests on, in words."""

from conan_stream.model.alert import ColumnsSeen


def columns_in_words(columns: ColumnsSeen) -> dict[str, str]:
    """Each heading with its list, unless that is empty."""
    read = ", ".join(f"{role} = {'+'.join(names)}" for role, names in columns.read.items())
    lists = {"Columns read": read, "Not read": ", ".join(columns.unread)}
    return {heading: listed for heading, listed in lists.items() if listed}


def columns_in_a_line(columns: ColumnsSeen) -> str:
    return " ".join(f"{heading}: {text}." for heading, text in columns_in_words(columns).items())
