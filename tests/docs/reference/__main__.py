from flight.files import write_whole
from tests.docs.reference.pages import PAGES, renewed

for page in PAGES:
    write_whole(page, renewed(page.read_text()))
