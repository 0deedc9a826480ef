# Headless: each gateway has other drives, so clients name a pod, such as drivegate-0.drivegate.
apiVersion: v1
kind: Service
metadata:
  name: drivegate
  labels:
    app.kubernetes.io/name: drivegate
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: drivegate
  ports:
    - { name: http, port: 9840, targetPort: http }
    - { name: opcua, port: 4840, targetPort: opcua }
