"""The adapter for HiGHS. Nothing else imports it."""
