from tasks.site import schema
from tasks.site.fields import Section
from tasks.site.units import Kind


class Contract(Section):
    ahead: float
    spot: float


class Site(schema.Site):
    takes_sets = ("none", "box")

    contract: Contract

    def needs(self):
        return {"power": Kind.POWER}
