"""Fixed limits on what one message may hold."""

MAX_AMOUNT = 2**63 - 1  # in units of the last decimal place
MAX_NAME_BYTES = 512  # an account's name or an id, in UTF-8
MAX_QUERY_ACCOUNTS = 10_000
MAX_COUNTERPARTIES = 2**30  # more than a window has payments
MAX_MESSAGE_BYTES = 4 * 2**20  # a payment or a query
MAX_NESTING = 256  # levels of JSON objects and arrays
MAX_LABELS_BYTES = 16 * 2**10
