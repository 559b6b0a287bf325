# Run with: promtool test rules ops/prometheus/rules_test.yml
# Every alert is quiet after 28 minutes, and fires after 58.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="conan-stream"}', values: 1x30 0x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanDown}
      - eval_time: 58m
        alertname: ConanDown
        exp_alerts:
          - exp_labels: {severity: critical, job: conan-stream}
            exp_annotations:
              summary: Prometheus cannot reach the daemon.
              runbook: docs/runbook.md#conandown
  - interval: 1m
    input_series:
      - {series: 'conan_ready', values: 0x5 1x24 0x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanNotReady}
      - eval_time: 58m
        alertname: ConanNotReady
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The daemon is not ready.
              runbook: docs/runbook.md#conannotready
  - interval: 1m
    input_series:
      - {series: 'conan_consumer_lag_messages{topic="payments",partition="0"}', values: 60000x60}
      - {series: 'conan_consumer_lag_messages{topic="payments",partition="1"}', values: 0x30 60000x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanLagging}
      - eval_time: 58m
        alertname: ConanLagging
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The window is far behind the payments.
              runbook: docs/runbook.md#conanlagging
  - interval: 1m
    input_series:
      - {series: 'conan_payments_total{outcome="kept"}', values: 0+10x30 300x30}
      - {series: 'conan_payments_total{outcome="refused"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanStalled}
      - eval_time: 58m
        alertname: ConanStalled
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No payment has been read for 20 minutes.
              runbook: docs/runbook.md#conanstalled
  - interval: 1m
    input_series:
      - {series: 'conan_payments_total{outcome="kept"}', values: 0+10000x60}
      - {series: 'conan_payments_total{outcome="refused"}', values: 0+1x30 31+100x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanDeadLettersRising}
      - eval_time: 58m
        alertname: ConanDeadLettersRising
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than one payment in a thousand is refused.
              runbook: docs/runbook.md#conandeadlettersrising
  - interval: 1m
    input_series:
      - {series: 'conan_queries_total{status="failed"}', values: 0x50 1x10}
      - {series: 'conan_queries_total{status="rejected"}', values: 0+1x60}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanQueriesFailing}
      - eval_time: 58m
        alertname: ConanQueriesFailing
        exp_alerts:
          - exp_labels: {severity: warning, status: failed}
            exp_annotations:
              summary: A valid query could not be answered.
              runbook: docs/runbook.md#conanqueriesfailing
  - interval: 1m
    input_series:
      - {series: 'conan_queries_deadline_total', values: 0x20 1x9 1+1x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanQueriesHitDeadline}
      - eval_time: 58m
        alertname: ConanQueriesHitDeadline
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Searches are being stopped by the deadline.
              runbook: docs/runbook.md#conanquerieshitdeadline
  - interval: 1m
    input_series:
      - {series: 'conan_queries_incomplete_total', values: 0x50 1x10}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanAnswersIncomplete}
      - eval_time: 58m
        alertname: ConanAnswersIncomplete
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Answers are being made from incomplete data.
              runbook: docs/runbook.md#conananswersincomplete
  - interval: 1m
    input_series:
      - {series: 'conan_delivery_failures_total{topic="alerts"}', values: 0x30 1+5x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanDeliveryFailing}
      - eval_time: 58m
        alertname: ConanDeliveryFailing
        exp_alerts:
          - exp_labels: {severity: critical, topic: alerts}
            exp_annotations:
              summary: Kafka is refusing the daemon's writes.
              runbook: docs/runbook.md#conandeliveryfailing
  - interval: 1m
    input_series:
      - {series: 'conan_window_cut_short', values: 0x30 1x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanWindowCutShort}
      - eval_time: 58m
        alertname: ConanWindowCutShort
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The window is dropping payments to fit.
              runbook: docs/runbook.md#conanwindowcutshort
  - interval: 1m
    input_series:
      - {series: 'conan_snapshot_age_seconds', values: 0+60x60}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanSnapshotStale}
      - eval_time: 58m
        alertname: ConanSnapshotStale
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No snapshot has been written for half an hour.
              runbook: docs/runbook.md#conansnapshotstale
  - interval: 1m
    input_series:
      - {series: 'conan_payments_too_old', values: 0x30 1x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanPaymentsTooOld}
      - eval_time: 58m
        alertname: ConanPaymentsTooOld
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Most arriving payments are older than the window.
              runbook: docs/runbook.md#conanpaymentstooold
  - interval: 1m
    input_series:
      - {series: 'conan_window_too_many_left_out', values: 0x30 1x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanPaymentsLeftOut}
      - eval_time: 58m
        alertname: ConanPaymentsLeftOut
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Too many payments could not be read.
              runbook: docs/runbook.md#conanpaymentsleftout
  - interval: 1m
    input_series:
      - {series: 'conan_watch_lateness_seconds', values: 5x30 90x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanWatchesLate}
      - eval_time: 58m
        alertname: ConanWatchesLate
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A watch is over a minute late.
              runbook: docs/runbook.md#conanwatcheslate
  - interval: 1m
    input_series:
      - {series: 'conan_build_info', values: 1x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanAbsent}
      - eval_time: 58m
        alertname: ConanAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No instance of the daemon is being scraped.
              runbook: docs/runbook.md#conanabsent
  - interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", instance="ours"}', values: 1x30 0x30}
      - {series: 'conan_build_info{job="kubernetes-pods", instance="ours"}', values: 1x30}
      - {series: 'up{job="kubernetes-pods", instance="another"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanDown}
      - eval_time: 58m
        alertname: ConanDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: ours}
            exp_annotations:
              summary: Prometheus cannot reach the daemon.
              runbook: docs/runbook.md#conandown
  - interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", app="conan-stream"}', values: 1x30 0x30}
    alert_rule_test:
      - {eval_time: 28m, alertname: ConanDown}
      - eval_time: 58m
        alertname: ConanDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, app: conan-stream}
            exp_annotations:
              summary: Prometheus cannot reach the daemon.
              runbook: docs/runbook.md#conandown
  - interval: 1m
    input_series:
      - {series: conan_cases_held_back, values: 5x20 0x9 5x40}
    alert_rule_test:
      - {eval_time: 45m, alertname: ConanCasesHeldBack}
      - eval_time: 65m
        alertname: ConanCasesHeldBack
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The scan has more to announce than `blocks` lets it.
              runbook: docs/runbook.md#conancasesheldback
