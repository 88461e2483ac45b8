# A three-member etcd for central.yaml. It has no login, so a NetworkPolicy lets only the proxies in.
apiVersion: v1
kind: Service
metadata:
  name: ringside-etcd
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the members must find one another to get ready
  selector: {app: ringside-etcd}
  ports:
    - {name: client, port: 2379}
    - {name: peer, port: 2380}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringside-etcd
spec:
  serviceName: ringside-etcd
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: ringside-etcd}
  template:
    metadata:
      labels: {app: ringside-etcd}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: ringside-etcd}
      containers:
        - name: etcd
          image: gcr.io/etcd-development/etcd:v3.5.21
          command:
            - /usr/local/bin/etcd
            - --name=$(POD)
            - --data-dir=/data/etcd
            - --listen-client-urls=http://0.0.0.0:2379
            - --listen-peer-urls=http://0.0.0.0:2380
            - --advertise-client-urls=http://$(POD).ringside-etcd:2379
            - --initial-advertise-peer-urls=http://$(POD).ringside-etcd:2380
            - "--initial-cluster=\
              ringside-etcd-0=http://ringside-etcd-0.ringside-etcd:2380,\
              ringside-etcd-1=http://ringside-etcd-1.ringside-etcd:2380,\
              ringside-etcd-2=http://ringside-etcd-2.ringside-etcd:2380"
            - --auto-compaction-retention=24h
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
          readinessProbe:
            httpGet: {path: /health, port: client}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringside-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringside-etcd}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ringside-etcd
spec:
  podSelector:
    matchLabels: {app: ringside-etcd}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: ringside-etcd}
    - from:
        - podSelector:
            matchLabels: {app: ringside}
      ports:
        - port: 2379
