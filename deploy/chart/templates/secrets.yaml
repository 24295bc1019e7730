{{- /*
A new WEIR_SECRET would lose every lock and count under a hashed key. So each key that a Secret has already is kept,
and the Secrets outlive the release, as Valkey's volume does. Only the copies list a key that was added by hand,
since a rollback deletes what Helm has listed.
*/}}
{{- if not .Values.existingSecret }}
{{- $new := dict "WEIR_SECRET" (randAlphaNum 48 | b64enc) }}
{{- if .Values.valkey.enabled }}
{{- $_ := set $new "REDIS_PASSWORD" (randAlphaNum 32 | b64enc) }}
{{- end }}
{{- $existing := lookup "v1" "Secret" .Release.Namespace .Release.Name }}
{{- $data := merge (dig "data" dict $existing) $new }}
{{- $generated := dig "metadata" "annotations" "weir/generated" "" $existing | splitList "," | concat (keys $new) | compact | uniq | sortAlpha }}
{{- $own := dict }}
{{- range $generated }}
{{- if hasKey $data . }}
{{- $_ := get $data . | set $own . }}
{{- end }}
{{- end }}
{{- range include "weir.namespaces" . | fromJsonArray }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $.Release.Name | quote }}
  namespace: {{ quote . }}
  labels: {{- include "weir.labels" $ | nindent 4 }}
  annotations: {helm.sh/resource-policy: keep, weir/generated: {{ join "," $generated | quote }}}
data: {{ eq . $.Release.Namespace | ternary $own $data | toJson }}
{{- end }}
{{- if .Values.console.enabled }}
{{- $name := include "weir.consoleSecret" . }}
{{- $new := dict "WEIR_CONSOLE_TOKEN" (randAlphaNum 48 | b64enc) "WEIR_WEBHOOK_SECRET" (randBytes 32 | print "whsec_" | b64enc) }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "weir.labels" . | nindent 4 }}
  annotations: {helm.sh/resource-policy: keep}
{{- $data := merge (lookup "v1" "Secret" .Release.Namespace $name | dig "data" dict) $new }}
data: {{ pick $data "WEIR_CONSOLE_TOKEN" "WEIR_WEBHOOK_SECRET" | toJson }}
{{- end }}
{{- end }}
