# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - statefulset.yaml
configMapGenerator:
  # One file for each pod, under the pod's name. No two files may name the same port.
  - name: drivegate
    files:
      - config/drivegate-0.toml
      - config/drivegate-1.toml
generatorOptions:
  # A new name would restart every gateway when one file changes.
  disableNameSuffixHash: true
images:
  - name: drivegate
    newName: registry.example.com/drivegate
    newTag: 0.1.0
