# Scrapes the ranking of one collection, here `visits`. Add a job for each collection.
# Start with: prometheus --config.file=examples/prometheus.yml
global:
  evaluation_interval: 1m

rule_files:
  - drift-alerts.yml

scrape_configs:
  - job_name: sketchcore-drift-visits
    # Each scrape ranks every stream. Keep it under 5m, after which Prometheus drops a sample.
    scrape_interval: 1m
    scrape_timeout: 50s
    metrics_path: /v1/collections/visits/drift
    params:
      format: [prometheus]
      # The last finished bucket against the one before. For a daily rhythm, add lag: [1d].
      baseline: ["12"]
      order: [surprise]
      # Compare the mix of keys. Without this, a change of volume alone is a change too.
      normalize: ["true"]
      # A scrape has at most 9 series for each of this many streams, and 5 more.
      limit: ["20"]
    # If the service needs a key, give it the read-only one:
    # authorization: {credentials_file: /etc/prometheus/sketchcore.key}
    static_configs:
      - targets: ["127.0.0.1:8000"]
