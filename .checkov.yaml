file: [template.yaml]
framework: [cloudformation]
skip-download: true
quiet: true
compact: true
# Exceptions for single resources stand in template.yaml, also with their reasons.
skip-check:
  - CKV_AWS_18 # The failed-events bucket is read only by the operator's replay command; use CloudTrail to audit that.
  - CKV_AWS_21 # Versions would keep failed batches after they are replayed or have expired.
  - CKV_AWS_26 # Alarms hold no data, and CloudWatch cannot publish to a topic under the AWS-managed key.
  - CKV_AWS_27 # The queues are encrypted with the key that SQS manages, which this check does not count.
  - CKV_AWS_115 # Reserved concurrency fails to deploy under a new account's quota. Routes are throttled.
  - CKV_AWS_116 # Requests are synchronous, streams and queues have a place for failures, and schedules fire again.
  - CKV_AWS_117 # Only functions that call providers gain from a VPC, and they join one when it is given.
  - CKV_AWS_119 # What is secret in a table is sealed by the broker under a customer key before it is written.
  - CKV_AWS_158 # Logs hold no token, secret or personal data.
  - CKV_AWS_173 # Environments hold only the names of resources.
