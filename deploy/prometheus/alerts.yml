groups:
  - name: capmatch
    rules:
      - alert: CapmatchCoordinatorDown
        expr: up{job="capmatch"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The coordinator is not answering. It has stopped, failed or finished; `capmatch status` tells which.
      - alert: CapmatchNoProgress
        expr: capmatch_rounds_committed < capmatch_rounds_planned and changes(capmatch_rounds_committed[1h]) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No round has been committed for over an hour. The dashboard shows who is awaited.
      - alert: CapmatchRoundDiscarded
        expr: increase(capmatch_rounds_discarded_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A round's sum was impossible or harmful, so a site may be broken.
      - alert: CapmatchSitesMissing
        expr: capmatch_sites{state=~"offline|declined"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Sites {{ $labels.state }}: {{ $value }}. The dashboard names them."
      - alert: CapmatchCertificateExpiring
        expr: capmatch_sites{state="expiring"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A site has missed its renewal. Start its client before the certificate expires.
      - alert: CapmatchBudgetOutrunsRounds
        expr: >-
          capmatch_epsilon_spent > 0.999 * capmatch_epsilon_budget
          and capmatch_rounds_committed + 1 < capmatch_rounds_planned
        labels: {severity: warning}
        annotations:
          summary: Failed attempts have used up the privacy budget, so the study ends early.
