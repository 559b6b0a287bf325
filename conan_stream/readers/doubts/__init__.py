"""What speaks against the payments that were read: their statuses, currencies and times."""
