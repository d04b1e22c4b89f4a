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
      - {series: 'quietward_subscribers{instance="a", stream="events"}', values: 1x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 10m, exp_samples: []}

  - name: a site with no store, no listener and one worker of two
    interval: 10s
    input_series:
      - {series: 'up{job="quietward", instance="a"}', values: 1x60}
      - {series: 'quietward_workers{instance="a", worker="0"}', values: 2x60}
      - {series: 'quietward_wards_without_store{instance="a"}', values: 1x60}
      - {series: 'quietward_samples_total{instance="a", outcome="accepted"}', values: 0+100x60}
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
