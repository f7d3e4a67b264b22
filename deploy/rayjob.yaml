# Needs the KubeRay operator (1.6.2 or later), the image from the Dockerfile, a volume claim
# `distpriv-data` that holds job.yaml and its input, and a token under the key that KubeRay reads:
#   kubectl create secret generic distpriv-token --from-literal=auth_token="$(openssl rand -hex 32)"
# The workers of a sharded job read and write that volume too, so claim it as ReadWriteMany.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distpriv
spec:
  entrypoint: distpriv run /data/job.yaml --address auto --resume
  shutdownAfterJobFinishes: true
  backoffLimit: 2
  submitterPodTemplate:
    metadata:
      labels: &labels {app: distpriv}
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true}
      containers:
        - name: submitter
          image: &image registry.example/distpriv:0.1.0
          env: &env
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: distpriv-token, key: auth_token}
  rayClusterSpec:
    # Without these two, the operator asks for the job's status without a token and is refused.
    rayVersion: "2.61.0"
    authOptions: {mode: token, secretName: distpriv-token}
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0"}
      template:
        metadata:
          labels: *labels
        spec:
          # Without the policy, each new pod would open the run's private files to the group.
          securityContext: &owner
            {runAsNonRoot: true, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
          containers:
            - name: head
              image: *image
              env: *env
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts: &mounts [{name: data, mountPath: /data}]
          volumes: &volumes
            - name: data
              persistentVolumeClaim: {claimName: distpriv-data}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          metadata:
            labels: *labels
          spec:
            securityContext: *owner
            containers:
              - name: worker
                image: *image
                env: *env
                resources:
                  limits: {cpu: "4", memory: 16Gi}
                volumeMounts: *mounts
            volumes: *volumes
---
# Only the job's own pods may reach Ray's ports, and the operator its dashboard.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: distpriv
spec:
  podSelector:
    matchLabels: {app: distpriv}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: distpriv}
    - from:
        - namespaceSelector: {}
          podSelector:
            # The label that the operator has both from Helm and from Kustomize.
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports: [{protocol: TCP, port: 8265}]
