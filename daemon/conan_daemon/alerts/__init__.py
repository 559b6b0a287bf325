"""Publishing each answer to the alerts topic.

`delivery.py` retries until Kafka has the alert, and only then lets its query's offset be committed,
which gives at-least-once delivery. `transactions.py` commits the two together, for exactly-once
delivery. `assignment.py` tracks which queries of a partition have been answered.
"""
