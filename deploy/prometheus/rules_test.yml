# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 10s

tests:
  - name: a healthy site is quiet
    interval: 10s
    input_series:
      - {series: 'up{job="quietward", instance="a"}', values: 1x60}
      - {series: 'quietward_ready{instance="a"}', values: 1x60}
      - {series: 'quietward_workers{instance="a"}', values: 1x60}
      - {series: 'quietward_wards_without_store{instance="a"}', values: 0x60}
      - {series: 'quietward_samples_total{instance="a", outcome="accepted"}', values: 0+100x60}
      - {series: 'quietward_unheard_wards{instance="a"}', values: 0x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 10m, exp_samples: []}

  - name: a site with no store, no listener and one worker of two
    interval: 10s
    input_series:
      - {series: 'up{job="quietward", instance="a"}', values: 1x60}
      - {series: 'quietward_workers{instance="a", worker="0"}', values: 2x60}
      - {series: 'quietward_wards_without_store{instance="a"}', values: 1x60}
      - {series: 'quietward_unheard_wards{instance="a"}', values: 1x60}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="QuietwardNobodyListening"}', value: 1}
          - {labels: '{alertname="QuietwardStoreAway"}', value: 1}
          - {labels: '{alertname="QuietwardWorkerMissing"}', value: 1}

  - name: a site that was never scraped
    interval: 10s
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="QuietwardDown"}', value: 1}

  - name: silence is reported until samples return, through a restart that sets the count to 0
    interval: 1m
    input_series:
      - {series: 'quietward_samples_total{instance="a", outcome="accepted"}', values: 0+60x10 600x20 0x150 60+60x10}
    alert_rule_test:
      - {alertname: QuietwardNoSamples, eval_time: 9m, exp_alerts: []}
      - alertname: QuietwardNoSamples
        eval_time: 15m
        exp_alerts: &silent
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Every gateway has stopped sending.}
      - {alertname: QuietwardNoSamples, eval_time: 3h, exp_alerts: *silent}
      - {alertname: QuietwardNoSamples, eval_time: 3h10m, exp_alerts: []}

  - name: a site that has never had a sample is not silent
    interval: 1m
    input_series:
      - {series: 'quietward_samples_total{instance="a", outcome="accepted"}', values: 0x30}
    alert_rule_test:
      - {alertname: QuietwardNoSamples, eval_time: 20m, exp_alerts: []}
