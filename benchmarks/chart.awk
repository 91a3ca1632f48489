# Draws the README's chart from a run's output: some of its ratios, on a logarithmic scale.

function want(section, row, peer, caption) {
    count++
    sections[count] = section; rows[count] = row; peers[count] = peer; captions[count] = caption
}

function x_of(ratio) {
    return ONE + DECADE * log(ratio) / log(10)
}

function text(x, y, anchor, words) {
    printf "<text x=\"%.0f\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, words
}

BEGIN {
    WIDTH = 760; LABELS = 300; ONE = 500; DECADE = 125; TOP = 40; STEP = 26
    want("^get:", "1,000 keys", "LMDB", "get, 1,000 keys, against LMDB")
    want("^get:", "1,000,000 keys", "LMDB", "get, 1,000,000 keys, against LMDB")
    want("^disk:", "a disk hit", "Redis", "get from disk, against Redis")
    want("^write:", "set, one worker", "Redis", "set, one worker, against Redis")
    want("^write:", "set, four workers", "Redis", "set, four workers, against Redis")
    want("^mix:", "four workers", "Redis", "87% reads, four workers, against Redis")
    want("^mix:", "four workers", "memcached", "the same, against memcached")
    want("^nginx", "get, 100,000 keys, 2 workers", "dict", "get in nginx, against its shared dict")
    want("^nginx", "set, 2 workers", "dict", "set in nginx, against its shared dict")
}

/^[^ ]/ { section = $0 }

match($0, / [0-9.]+x /) {
    for (i = 1; i <= count; i++) {
        if (!(i in ratios) && section ~ sections[i] && index($0, "  " rows[i]) == 1 &&
            index($0, " " peers[i] " "))
            ratios[i] = substr($0, RSTART + 1, RLENGTH - 3) + 0
    }
}

END {
    for (i = 1; i <= count; i++) {
        if (ratios[i] <= 0) {
            print "chart: the run has no figure for: " captions[i] > "/dev/stderr"
            exit 1
        }
    }
    bottom = TOP + count * STEP
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" ", WIDTH, bottom + 50
    print "font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">"
    print "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
    text(WIDTH / 2, 22, "middle", "Larder's speed over its peer's, in the same run")
    for (ratio = 0.1; ratio < 101; ratio *= 10) {
        printf "<path d=\"M%.0f %dV%d\" stroke=\"#ccc\"/>\n", x_of(ratio), TOP - 4, bottom
        text(x_of(ratio) - (ratio > 99) * 10, bottom + 16, "middle", ratio "x")
    }
    for (i = 1; i <= count; i++) {
        y = TOP + (i - 1) * STEP
        end = x_of(ratios[i])
        wins = ratios[i] >= 1
        text(LABELS, y + 14, "end", captions[i])
        printf "<rect x=\"%.0f\" y=\"%d\" width=\"%.0f\" height=\"18\" fill=\"%s\"/>\n",
            wins ? ONE : end, y, wins ? end - ONE : ONE - end, wins ? "#2b7a4b" : "#b5482f"
        text((wins ? end : ONE) + 6, y + 14, "start", sprintf(wins ? "%.1fx" : "%.2fx", ratios[i]))
    }
    text(WIDTH / 2, bottom + 40, "middle", machine)
    print "</svg>"
}
