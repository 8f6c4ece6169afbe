# Each alert stays quiet on a healthy study, then fires.
rule_files: [alerts.yml]

tests:
  - interval: 5m
    input_series:
      - {series: 'up{job="capmatch"}', values: "1x24 0x40"}
      - {series: capmatch_rounds_planned, values: "40x64"}
      - {series: capmatch_rounds_committed, values: "0+1x24 24x40"}
      - {series: capmatch_rounds_discarded_total, values: "0x54 1x10"}
      - {series: 'capmatch_sites{state="offline"}', values: "0x24 2x40"}
      - {series: 'capmatch_sites{state="expiring"}', values: "0x24 1x40"}
      - {series: capmatch_epsilon_budget, values: "8x64"}
      - {series: capmatch_epsilon_spent, values: "4x24 8x40"}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 2h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5h
        exp_samples:
          - {labels: '{alertname="CapmatchCoordinatorDown"}', value: 1}
          - {labels: '{alertname="CapmatchNoProgress"}', value: 1}
          - {labels: '{alertname="CapmatchRoundDiscarded"}', value: 1}
          - {labels: '{alertname="CapmatchSitesMissing"}', value: 1}
          - {labels: '{alertname="CapmatchCertificateExpiring"}', value: 1}
          - {labels: '{alertname="CapmatchBudgetOutrunsRounds"}', value: 1}
