# Each alert has an entry in docs/runbook.md. The thresholds are starting points.
groups:
  - name: conan-stream
    rules:
      - alert: ConanDown
        # Under Kubernetes the job is named for the discovery, so a target also counts by its `app`
        # label, or by having been the daemon lately.
        expr: >
          up{job="conan-stream"} == 0 or up{app="conan-stream"} == 0
          or (up == 0 and on (job, instance) count_over_time(conan_build_info[1d]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach the daemon.
          runbook: docs/runbook.md#conandown
      - alert: ConanAbsent
        expr: absent(conan_build_info)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance of the daemon is being scraped.
          runbook: docs/runbook.md#conanabsent
      - alert: ConanNotReady
        expr: conan_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The daemon is not ready.
          runbook: docs/runbook.md#conannotready
      - alert: ConanLagging
        expr: sum without (topic, partition) (conan_consumer_lag_messages) > 100000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The window is far behind the payments.
          runbook: docs/runbook.md#conanlagging
      - alert: ConanStalled
        expr: sum without (outcome) (rate(conan_payments_total[10m])) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No payment has been read for 20 minutes.
          runbook: docs/runbook.md#conanstalled
      - alert: ConanDeadLettersRising
        expr: >
          rate(conan_payments_total{outcome="refused"}[10m])
          / ignoring (outcome) sum without (outcome) (rate(conan_payments_total[10m])) > 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one payment in a thousand is refused.
          runbook: docs/runbook.md#conandeadlettersrising
      - alert: ConanQueriesFailing
        expr: increase(conan_queries_total{status="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A valid query could not be answered.
          runbook: docs/runbook.md#conanqueriesfailing
      - alert: ConanQueriesHitDeadline
        expr: increase(conan_queries_deadline_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: Searches are being stopped by the deadline.
          runbook: docs/runbook.md#conanquerieshitdeadline
      - alert: ConanAnswersIncomplete
        expr: increase(conan_queries_incomplete_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Answers are being made from incomplete data.
          runbook: docs/runbook.md#conananswersincomplete
      - alert: ConanDeliveryFailing
        expr: increase(conan_delivery_failures_total[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Kafka is refusing the daemon's writes.
          runbook: docs/runbook.md#conandeliveryfailing
      - alert: ConanWindowCutShort
        expr: conan_window_cut_short == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The window is dropping payments to fit.
          runbook: docs/runbook.md#conanwindowcutshort
      - alert: ConanSnapshotStale
        expr: conan_snapshot_age_seconds > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No snapshot has been written for half an hour.
          runbook: docs/runbook.md#conansnapshotstale
      - alert: ConanPaymentsTooOld
        expr: conan_payments_too_old == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Most arriving payments are older than the window.
          runbook: docs/runbook.md#conanpaymentstooold
      - alert: ConanPaymentsLeftOut
        expr: conan_window_too_many_left_out == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Too many payments could not be read.
          runbook: docs/runbook.md#conanpaymentsleftout
      - alert: ConanWatchesLate
        expr: conan_watch_lateness_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A watch is over a minute late.
          runbook: docs/runbook.md#conanwatcheslate
      - alert: ConanCasesHeldBack
        expr: conan_cases_held_back > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The scan has more to announce than `blocks` lets it.
          runbook: docs/runbook.md#conancasesheldback
