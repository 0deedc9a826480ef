apiVersion: 1
providers:
  - name: drivegate
    folder: drivegate
    type: file
    options:
      path: /etc/grafana/dashboards
