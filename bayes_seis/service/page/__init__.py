"""The web page at the service's root.

The server writes each view as HTML, from templates that escape all text. `static/page.js` fetches the views with the
token, and adds what HTML cannot do: dropped folders, dragged boxes and live progress. Routes under /page are internal.

The page needs no network. It uses no library, since a library would have to be fetched or built. It reads data in the
server's own process, one upload at a time. It keeps 20 uploads for changing until the service stops, and past that
drops the one used longest ago.
"""
