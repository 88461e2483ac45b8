# Three Redis nodes, for sidecar.yaml or central.yaml. It needs the Secret `ringside`, with the key
# node-password. To grow, raise `replicas` and then add the node to ringside's config. To shrink,
# remove it from the config first, and wait for its keys to move.
apiVersion: v1
kind: Service
metadata:
  name: cache
spec:
  clusterIP: None # each pod gets a name, such as cache-0.cache
  publishNotReadyAddresses: true # ringside probes the nodes itself
  selector: {app: cache}
  ports:
    - {name: redis, port: 6379}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cache
spec:
  serviceName: cache
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 10 # in a rolling update, for ringside to take each node back
  selector:
    matchLabels: {app: cache}
  template:
    metadata:
      labels: {app: cache}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: cache}
      containers:
        - name: redis
          image: redis:7.2
          args: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru,
                 --requirepass, $(PASSWORD)]
          env:
            - name: PASSWORD
              valueFrom:
                secretKeyRef: {name: ringside, key: node-password}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
          resources:
            requests: {cpu: 100m, memory: 384Mi}
            limits: {memory: 384Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cache
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: cache}
