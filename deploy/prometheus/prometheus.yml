rule_files: [alerts.yml]

scrape_configs:
  - job_name: capmatch
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
    # For a dashboard with a password:
    # basic_auth: {username: prometheus, password_file: dashboard-password}
