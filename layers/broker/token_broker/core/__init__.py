"""What everything else stands on: configuration, errors, time, telemetry and the AWS clients."""
