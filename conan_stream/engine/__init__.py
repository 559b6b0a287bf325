"""From a query to an alert, in stages. Each returns a value that no later stage changes.

ledger ──> asked ──> plan ──> search | partial ──> evidence ──> verdict ──> alert
                                                                   ^
                          doubts: from the ledger and each stage ──┘
"""
