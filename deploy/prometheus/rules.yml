# For whoever runs the service. Nurses hear of what affects them through the ward's own alarms.
groups:
  - name: quietward
    rules:
      - alert: QuietwardDown
        expr: max(up{job="quietward"}) == 0 or absent(up{job="quietward"})
        for: 20s
        labels: {severity: critical}
        annotations:
          summary: No replica answers, so no alarm reaches a nurse station.

      - alert: QuietwardReplicaDown
        expr: up{job="quietward"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: QuietwardWorkerMissing
        expr: count by (instance) (quietward_workers) < max by (instance) (quietward_workers)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A worker of {{ $labels.instance }} is stuck, or does not start."

      - alert: QuietwardNotFiltering
        expr: quietward_ready == 0
        for: 90s
        labels: {severity: critical}
        annotations:
          summary: "The engine of {{ $labels.instance }} has stalled, or is still compiling."

      - alert: QuietwardStoreAway
        expr: quietward_wards_without_store > 0
        for: 20s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} saves nothing: its store is down, full or short of replicas."

      - alert: QuietwardStoreFlapping
        expr: resets(quietward_wards_without_store[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its store. Look at the store's disk and memory."

      - alert: QuietwardStoreLostWrites
        expr: increase(quietward_store_losses_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The store lost writes that it had confirmed. Have the wards check their limits.

      - alert: QuietwardStoreFilling
        expr: max(quietward_store_usage_ratio) > 0.7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store needs over 70% of its memory or disk. The wards are told at 75%.

      - alert: QuietwardClockStepped
        expr: quietward_clock_step_seconds != 0
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} was changed. Correct it, or run `quietward reset-clock`."

      - alert: QuietwardRefusingSamples
        expr: increase(quietward_refusals_total[2m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses samples, as its {{ $labels.cause }} is full."

      - alert: QuietwardSlowingSenders
        expr: increase(quietward_slowed_total[2m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and makes gateways wait."

      # The second line lets a site that has never had a sample be quiet. The third holds the alert however long the
      # silence lasts, even if the replicas are restarted meanwhile.
      - alert: QuietwardNoSamples
        expr: >-
          (sum(rate(quietward_samples_total{outcome="accepted"}[2m])) or vector(0)) == 0
          and on () (sum(max_over_time(quietward_samples_total{outcome="accepted"}[1h])) > 0
          or count(last_over_time(ALERTS{alertname="QuietwardNoSamples"}[1d])))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Every gateway has stopped sending.

      - alert: QuietwardNobodyListening
        expr: max(quietward_unheard_wards) > 0
        labels: {severity: critical}
        annotations:
          summary: A ward has patients, but no station, phone, destination or program listens to its alarms.

      - alert: QuietwardSamplesRejected
        expr: >-
          sum(rate(quietward_samples_total{outcome=~"rejected|late"}[5m])) > 0.05 * sum(rate(quietward_samples_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of samples are rejected or late, and so cannot alarm. Check the gateways' clocks.

      - alert: QuietwardLagging
        expr: histogram_quantile(0.95, sum by (instance, le) (rate(quietward_lag_seconds_bucket[5m]))) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Samples are over 10 s old when {{ $labels.instance }} has judged them."

      - alert: QuietwardSlowCommits
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(quietward_commit_seconds_bucket[5m]))) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Commits of {{ $labels.instance }} take over 250 ms. Look at the store's disk."

      - alert: QuietwardSubscribersDropped
        expr: increase(quietward_subscribers_dropped_total[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "A subscriber of {{ $labels.instance }} cannot keep up."

      - alert: QuietwardDeliveryStuck
        expr: quietward_delivery_stuck_wards > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Alarms are not reaching {{ $labels.destination }}."

      - alert: QuietwardInternalErrors
        expr: increase(quietward_internal_errors_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} met a bug, which its log describes."
