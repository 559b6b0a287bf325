# Two instances, sized for ten million payments. Set the image and the brokers' address.
apiVersion: v1
kind: ConfigMap
metadata:
  name: conan-stream
data:
  conan-stream.toml: |
    [kafka]
    "bootstrap.servers" = "kafka:9092"

    [window]
    max_payments = 15_000_000

    [queries]
    max_counterparties = 100
    max_network_mib = 2048

    [state]
    directory = "/var/lib/conan-stream"

    [http]
    listen = "0.0.0.0:9464"  # probes come from outside the pod

    [log]
    format = "json"
---
apiVersion: v1
kind: Service
metadata:
  name: conan-stream
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # an unready instance is the one whose metrics matter
  selector: {app: conan-stream}
  ports:
    - {name: http, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: conan-stream
spec:
  serviceName: conan-stream
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: conan-stream}
  template:
    metadata:
      labels: {app: conan-stream}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      terminationGracePeriodSeconds: 120  # it writes a snapshot as it stops
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      containers:
        - name: conan-stream
          image: conan-stream:0.1.0
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 5Gi}
            limits: {memory: 12Gi}  # see "Sizing" in docs/operations.md
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/conan-stream}
            - {name: state, mountPath: /var/lib/conan-stream}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: conan-stream}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
