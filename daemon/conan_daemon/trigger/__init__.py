"""From the queries topic to the alerts topic: consuming, solving and delivering."""
