/* Standard input and output, when they are large, closed or failing. */
#include <fcntl.h>
#include <unistd.h>

#include "program.h"

enum {
    MAX_VALUE = 1024 * 1024
};

SERVED_SUITE(streams);

static int opened(const char *path, int flags)
{
    int fd = open(path, flags | O_CLOEXEC);
    cr_assert_geq(fd, 0, "cannot open %s", path);
    return fd;
}

static int pipe_without_reader(void)
{
    int ends[2];
    cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
    close(ends[0]);
    return ends[1];
}

static void assert_round_trip(const void *data, size_t len)
{
    assert_quiet(run_from(pipe_holding(data, len), "set", "k"));
    cr_assert_eq(run("get", "k"), 0);
    cr_assert_eq(last.out_len, len);
    cr_assert_eq(memcmp(last.out, data, len), 0);
}

Test(streams, any_bytes_of_any_length_up_to_the_limit_come_back_exactly)
{
    static unsigned char data[MAX_VALUE];
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (unsigned char)(i + i / 257);

    static const size_t lengths[] = {0, 1, 65535, 65536, 65537, 131072, MAX_VALUE - 1, MAX_VALUE};
    for (size_t i = 0; i < sizeof lengths / sizeof lengths[0]; i++)
        assert_round_trip(data, lengths[i]);
}

Test(streams, a_byte_order_mark_and_line_ends_are_part_of_the_value)
{
    static const char text[] = "\xef\xbb\xbf one\r\ntwo \n\n";
    assert_round_trip(text, strlen(text));
}

Test(streams, an_oversized_value_is_refused_with_both_sizes_and_the_old_one_stays)
{
    assert_quiet(run("set", "k", "old"));
    assert_fails(run_from(pipe_holding(letters(MAX_VALUE + 1), MAX_VALUE + 1), "set", "k"), 1,
                 "is 1048577 bytes; the limit is 1048576");
    assert_fails(run_from(pipe_holding(letters(3000000), 3000000), "set", "k"), 1,
                 "is 3000000 bytes; the limit is 1048576");
    assert_prints(run("get", "k"), "old");
}

Test(streams, a_huge_file_is_measured_from_where_reading_began)
{
    int file = file_holding("", 0);
    cr_assert_eq(ftruncate(file, 50000000007), 0);
    cr_assert_eq(lseek(file, 7, SEEK_SET), 7);
    assert_fails(run_from(file, "set", "k"), 1, "is 50000000000 bytes");
}

Test(streams, endless_input_is_refused_in_bounded_memory)
{
    assert_quiet(run("set", "k", "v"));
    long usual_kib = last.peak_kib;
    assert_fails(run_from(opened("/dev/zero", O_RDONLY), "set", "k"), 1, "is at least ");
    assert_contains(last.err, "the limit is 1048576");
    cr_assert_lt(last.peak_kib, usual_kib + 16 * 1024);
}

Test(streams, unreadable_input_exits_3_and_stores_nothing)
{
    assert_fails(run_from(opened(sandbox_root, O_RDONLY), "set", "k"), 3, "Is a directory");
    assert_fails(run_from(STREAM_CLOSED, "set", "k"), 3, "cannot read standard input");
    assert_status(larder_has(cache, "k", 1), LARDER_MISS);
}

Test(streams, a_failed_write_exits_3_with_its_cause)
{
    assert_quiet(run("set", "small", "v"));
    assert_quiet(run("set", "large", letters(65536)));
    assert_fails(run_into(opened("/dev/full", O_WRONLY), "get", "small"), 3, "No space left");
    assert_fails(run_into(opened("/dev/full", O_WRONLY), "get", "large"), 3, "No space left");
    assert_fails(run_into(opened("/dev/full", O_WRONLY), "keys"), 3, "No space left");
    assert_fails(run_into(opened("/dev/full", O_WRONLY), "stats", "--json"), 3, "No space left");
    assert_fails(run_into(opened("/dev/full", O_WRONLY), "--help"), 3, "No space left");
}

Test(streams, closed_output_fails_only_a_command_that_prints)
{
    assert_quiet(run_into(STREAM_CLOSED, "set", "k", letters(65536)));
    assert_fails(run_into(STREAM_CLOSED, "get", "k"), 3, "cannot write to standard output");
}

Test(streams, a_reader_that_leaves_early_is_no_failure)
{
    for (size_t len = 10000; len < 10010; len++)
        assert_ok(larder_set(cache, letters(len), len, "v", 1, NULL));
    assert_quiet(run_into(pipe_without_reader(), "keys"));
    assert_quiet(run_into(pipe_without_reader(), "get", letters(10000)));
}
