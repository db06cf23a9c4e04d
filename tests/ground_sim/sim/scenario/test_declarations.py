from pydantic import BaseModel

from ground_sim.sim.scenario import declarations


def test_every_key_is_described_in_one_sentence():
    tables = [
        each
        for each in vars(declarations).values()
        if isinstance(each, type) and issubclass(each, BaseModel)
    ]
    assert declarations.ScenarioKeys in tables
    for table in tables:
        for key, field in table.model_fields.items():
            sentence = " ".join((field.description or "").split())
            assert sentence.endswith("."), (table, key)
            assert ". " not in sentence, (table, key)
