"""A profile, as one caller may use it."""

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError, Code
from token_broker.providers.worldline.settings import Settings
from token_broker.runtime.provider import Provider


class Use(Provider[Settings]):
    def __init__(self, call: Call, profile_name: str) -> None:
        super().__init__(call.runtime, call.label, Settings)
        self.call = call
        app, profile = call.caller.app_name, self.settings.profiles.get(profile_name)
        if profile is None:
            raise BrokerError(Code.not_found, f"no such profile; add it under [{call.label}.profiles]")
        if app not in profile.apps:
            detail = f'app "{app}" may not use this profile; add it to {call.label}.profiles.{profile_name}.apps'
            raise BrokerError(Code.not_permitted, detail)
        self.profile_name, self.profile = profile_name, profile
        apps = call.runtime.config.apps
        per_user = (
            any(not apps[name].trusted for name in profile.apps) if profile.per_user is None else profile.per_user
        )
        self.owner = call.caller.owner if per_user else None
