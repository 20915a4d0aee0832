"""Request bodies that the simulators accept."""

CONSENT = {
    "access": {"allPsd2": "allAccounts"},
    "recurringIndicator": True,
    "validUntil": "9999-12-31",
    "frequencyPerDay": 4,
    "combinedServiceIndicator": False,
}
PAYMENT = {
    "debtorAccount": {"iban": "HU00000000000000000000000001"},
    "creditorAccount": {"iban": "HU00000000000000000000000009"},
    "creditorName": "Example shop",
    "instructedAmount": {"currency": "HUF", "amount": "4900"},
}
MCASH_PAYMENT = {
    "amount": "49.00",
    "currency": "NOK",
    "action": "auth",
    "allow_credit": False,
    "expires_in": 600,
    "text": "Order 1",
}
SETTLE_PAYMENT = MCASH_PAYMENT | {"amount": 4900}
MCASH_CUSTOMER = "msisdn:4700000000"
