import pytest

from conan_stream import InputError
from conan_stream.report.names import Names
from conan_stream.report.names_file import parse_names


@pytest.mark.parametrize(
    "text",
    [
        '0xAB,"Café, Ltd"\n7,Desk',
        "0xab\tCafé, Ltd\n\n7\tDesk\t\n8\t\n",
        "sep=;\nAccount;Name\n 0xAb ; Café, Ltd \n7.0;Desk\n;\n",
        'Known wallets\n\nid,Label,Wallet Address,note\n1,"Café, Ltd",0xab,"two\nlines"\n2,Desk,7',
        'Name|Konto\nCafé, Ltd|0xab\nDesk|="7"',
        "# ours\nCafé, Ltd;0xab\nDesk;7\nCafé, Ltd;0xAB",
        "0xab;Café,\xa0Ltd\naccount;name\n7;Desk",
        '{\n "0xAB": "Café, Ltd",\n "7": {"name": "Desk"}, "8": null\n}',
    ],
)
def test_the_forms_that_people_have(text):
    names = parse_names(text)
    assert (names.of("0xaB"), names.of("7"), len(names)) == ("Café, Ltd", "Desk", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0xab,One\n\n0xAB,Two", "line 3: '0xAB' is called 'Two', but 'One' on line 1"),
        ('{"a": "One",\n"a": "Two"}', "line 2: 'a' is called 'Two', but 'One' on line 1"),
        ("a,One\nb,Two, Ltd", "line 2: it has more than 2 cells"),
        ("a,One\nb", "line 2: 'b' is not an account and a name"),
        ("a,One\n,Two", "line 2: 'Two' has no account"),
        ('a,One\nb,"Two\nc,Three', "line 2: a quote is not closed"),
        ("a,One\n1.23E+15,Two", "line 2: a spreadsheet has rounded"),
        ('{"a": "One",\n"b": ["Two"]}', "line 2: the name of 'b' is not text"),
        ('{"a": "One"\n"b": "Two"}', "line 2: it is not JSON"),
        ('["a"]', "must be one object"),
        ("account,name\n", "no name"),
        ("{}", "no name"),
        ("", "no name"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_names(text)


def test_case_matters_outside_hex_unless_it_is_folded():
    assert parse_names("Abc,One\nabc,Two").of("Abc") == "One"
    assert parse_names("Abc,One", fold_case=True).of("abc") == "One"


def test_accounts_that_share_a_name_are_told_apart():
    names = Names({"0xaaaaaaaa1": "Market", "b": "Market", "c": "Desk"})
    shown = [names.instead_of(account) for account in ("0xaaaaaaaa1", "b", "c", "d")]
    assert shown == ["Market …aaaa1", "Market b", "Desk", "d"]
