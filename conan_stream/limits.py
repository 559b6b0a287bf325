"""Fixed limits on what one message or one file may hold."""

MAX_AMOUNT = 2**63 - 1  # in units of the last decimal place
MAX_NAME_BYTES = 512  # an account's name or an id, in UTF-8
MAX_QUERY_ACCOUNTS = 10_000
MAX_COUNTERPARTIES = 2**30  # more than a window has payments
MAX_MESSAGE_BYTES = 4 * 2**20  # a payment or a query
MAX_NESTING = 256  # levels of JSON objects and arrays
MAX_LABELS_BYTES = 16 * 2**10
MAX_LINE = 8 * 2**20  # characters in a line of a file, or in one record of its JSON
MAX_EXPANSION = 100  # of a longer line that is gzipped; real JSON packs to about a tenth
MAX_SPARSE_CELLS = 5_000_000  # from A1 to a sheet's far corner, if nearly all are empty
