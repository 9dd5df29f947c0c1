"""From a policy and a problem to a certificate, however the policy was fitted."""
