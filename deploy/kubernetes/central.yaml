# ringside as a service at ringside:6379, over the nodes of nodes.yaml. The proxies agree on the
# ring through the etcd of etcd.yaml. It needs the Secret `ringside`, with the keys node-password,
# client-password and admin-token.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ringside
data:
  ringside.yaml: |
    listen: 0.0.0.0:6380
    admin:
      listen: 0.0.0.0:9380
      token_file: /run/secrets/ringside/admin-token
    auth:
      users:
        - {name: default, password_file: /run/secrets/ringside/client-password}
    workers: 2
    nodes:
      - {name: cache-0, address: "cache-0.cache:6379"}
      - {name: cache-1, address: "cache-1.cache:6379"}
      - {name: cache-2, address: "cache-2.cache:6379"}
    backend:
      password_file: /run/secrets/ringside/node-password
    coordination:
      etcd:
        - http://ringside-etcd-0.ringside-etcd:2379
        - http://ringside-etcd-1.ringside-etcd:2379
        - http://ringside-etcd-2.ringside-etcd:2379
    # A third of the container's memory.
    limits: {total_buffer: 340MiB, client_buffer: 256MiB, request_size: 128MiB, reply_size: 256MiB}
    log: {format: json}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ringside
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app: ringside}
  template:
    metadata:
      labels: {app: ringside}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9380"}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30 # above the preStop pause plus timeouts.drain
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: ringside}
      containers:
        - name: ringside
          image: ringside:0.1.0 # build the Dockerfile, and push it to your registry
          ports:
            - {name: redis, containerPort: 6380}
            - {name: admin, containerPort: 9380}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          lifecycle:
            # It goes on accepting until the Service has stopped sending clients to it.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No subPath, which would hide edits from the running proxy.
          volumeMounts:
            - {name: config, mountPath: /etc/ringside, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/ringside, readOnly: true}
      volumes:
        - name: config
          configMap: {name: ringside}
        - name: secrets
          secret: {secretName: ringside}
---
apiVersion: v1
kind: Service
metadata:
  name: ringside
spec:
  selector: {app: ringside}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringside
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringside}
