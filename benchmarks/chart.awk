# Draws the README's chart from a run's output: the request rate that a busy host keeps with a set
# in each request.

function text(x, y, anchor, words) {
    printf "<text x=\"%.0f\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, words
}

function bar(y, share, colour, caption) {
    printf "<rect x=\"%d\" y=\"%d\" width=\"%.0f\" height=\"16\" fill=\"%s\"/>\n",
        LEFT, y, share * FULL, colour
    text(LEFT + share * FULL + 6, y + 13, "start", sprintf("%.2f %s", share, caption))
}

BEGIN { WIDTH = 760; LEFT = 190; FULL = 420; TOP = 44; STEP = 70 }

/^[a-z]+:/ { is_busy = /^busy:/ }
is_busy && / us of work$/ { scene = /, 10+ us/ ? $0 : "" }
!is_busy || scene == "" { next }

/^  set, buffered / { scenes[++count] = scene; buffered[count] = $3 }
/^  set, by the socket / { by_socket[count] = $5; redis[count] = $7 }

END {
    if (count == 0) {
        print "chart: the run has no figures for the group busy" > "/dev/stderr"
        exit 1
    }
    bottom = TOP + count * STEP - 10
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" ", WIDTH, bottom + 50
    print "font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">"
    print "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
    text(WIDTH / 2, 22, "middle",
         "Request rate with one set a request, as a share of the rate with a table behind a mutex")
    for (share = 0; share <= 1; share += 0.5) {
        printf "<path d=\"M%.0f %dV%d\" stroke=\"#ddd\"/>\n", LEFT + share * FULL, TOP - 4, bottom
        text(LEFT + share * FULL, bottom + 16, "middle", share)
    }
    for (i = 1; i <= count; i++) {
        y = TOP + (i - 1) * STEP
        sub(/ us /, " µs ", scenes[i])
        text(LEFT - 10, y + 31, "end", scenes[i])
        bar(y, buffered[i], "#2b7a4b", "Larder, buffered")
        bar(y + 18, by_socket[i], "#8fc1a3", "Larder, by the socket")
        bar(y + 36, redis[i], "#999", "Redis")
    }
    text(WIDTH / 2, bottom + 40, "middle", machine)
    print "</svg>"
}
