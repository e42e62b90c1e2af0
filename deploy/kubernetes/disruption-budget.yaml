apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dsm
  labels:
    app.kubernetes.io/name: dsm
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: dsm
