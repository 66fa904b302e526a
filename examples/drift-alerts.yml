# Alert rules for the scrape in prometheus.yml. docs/drift.md says where the threshold comes from.
groups:
  - name: sketchcore-drift
    rules:
      # There is no `for`: a finished bucket gives the same figure at every scrape.
      - alert: StreamDrifted
        expr: sketchcore_drift_surprise > 6
        labels:
          severity: warning
        annotations:
          summary: >-
            Stream {{ $labels.stream }} of {{ $labels.collection }} changed far more than it usually
            does, with a surprise of {{ printf "%.1f" $value }}.

      # With no events there is no surprise, so silence needs a rule of its own.
      - alert: NoStreamCompared
        expr: sketchcore_drift_compared_streams == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: No stream of {{ $labels.collection }} has events to compare.

      - alert: DriftNotScraped
        expr: up{job=~"sketchcore-drift.*"} == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The ranking for {{ $labels.job }} cannot be read, so drift would go unseen.
