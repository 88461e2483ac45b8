# ringside in each pod of an application, over the nodes of nodes.yaml. The sidecars agree on the
# ring through the nodes. It needs Kubernetes 1.29, and the Secret `ringside` with the keys
# node-password and admin-token.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ringside-sidecar
data:
  ringside.yaml: |
    listen: 127.0.0.1:6380
    admin:
      listen: 0.0.0.0:9380
      token_file: /run/secrets/ringside/admin-token
    workers: 1
    nodes:
      - {name: cache-0, address: "cache-0.cache:6379"}
      - {name: cache-1, address: "cache-1.cache:6379"}
      - {name: cache-2, address: "cache-2.cache:6379"}
    backend:
      password_file: /run/secrets/ringside/node-password
    # A third of the container's memory.
    limits: {total_buffer: 80MiB, client_buffer: 80MiB, request_size: 32MiB, reply_size: 64MiB}
    log: {format: json}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 3
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9380"}
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      # As an init container that keeps running, it starts before the application and stops after.
      initContainers:
        - name: ringside
          image: ringside:0.1.0 # build the Dockerfile, and push it to your registry
          restartPolicy: Always
          ports:
            - {name: admin, containerPort: 9380}
          # Not /readyz, so that an outage of the cache does not take the application out too.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No subPath, which would hide edits from the running proxy.
          volumeMounts:
            - {name: ringside-config, mountPath: /etc/ringside, readOnly: true}
            - {name: ringside-secrets, mountPath: /run/secrets/ringside, readOnly: true}
      containers:
        # Your application goes here, with 127.0.0.1:6380 as its Redis. This one counts seconds.
        - name: app
          image: redis:7.2
          args: [redis-cli, -p, "6380", -r, "-1", -i, "1", incr, seconds]
          securityContext:
            runAsUser: 999
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: ringside-config
          configMap: {name: ringside-sidecar}
        - name: ringside-secrets
          secret:
            secretName: ringside
            items:
              - {key: node-password, path: node-password}
              - {key: admin-token, path: admin-token}
