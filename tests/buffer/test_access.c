/* Who may write the buffer, how large it is, and what the statistics say of it. */
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/exchange.h"
/* After that, whose parameters would shadow `cache`. */
#include "buffer/common.h"

BUFFER_SUITE(access);

/* ---- Statistics ----------------------------------------------------------------------------- */

Test(access, statistics_count_the_writes_that_took_each_way)
{
    larder *writer = serve_buffered();
    put(cache, "a", "1");
    put(cache, "b", "1");
    put(writer, "a", "2");
    incr(writer, "a", 1);
    assert_ok(larder_delete(writer, TEXT("b")));
    assert_status(larder_delete(writer, TEXT("b")), LARDER_MISS);
    assert_status(larder_add(writer, TEXT("a"), TEXT("refused"), NULL), LARDER_EXISTS);
    put(writer, "c", "1", .flags = LARDER_SET_NO_EVICT);
    for (int is_closed = 0; is_closed <= 1; is_closed++) {
        if (is_closed)
            larder_close(writer);
        larder_stats stats = stats_of(cache);
        assert_number(stats.buffered_writes, 3);
        assert_number(stats.socket_writes, 3);
        assert_number(stats.writes, 6);
        assert_number(stats.write_buffer_workers, !is_closed);
    }
}

Test(access, statistics_count_the_memory_that_the_buffer_has_taken)
{
    uint64_t before = 0;
    config.write_buffer = MIB;
    serve();
    for (uint64_t workers = 0; workers < 10; workers++) {
        struct stat file;
        larder_stats stats = stats_of(cache);
        check(stat(buffer_path(), &file) == 0);
        assert_number(stats.write_buffer_workers, workers);
        assert_number(stats.write_buffer_limit, file.st_size);
        cr_assert(before < stats.write_buffer_memory && stats.write_buffer_limit <= MIB);
        /* A file system on a disk may add a block of its own. */
        cr_assert_geq((uint64_t)file.st_blocks * 512, stats.write_buffer_memory);
        cr_assert_leq((uint64_t)file.st_blocks * 512, stats.write_buffer_memory + 4 * KIB);
        before = stats.write_buffer_memory;
        incr(attach_as(LARDER_WRITES_BUFFERED), "n", 1);
    }
}

/* ---- The setting ---------------------------------------------------------------------------- */

Test(access, with_the_buffer_off_every_write_takes_the_socket)
{
    assert_ok(larder_config_set(&config, "write-buffer", "off"));
    larder *writer = serve_buffered();
    assert_by_socket(writer, assert_number(incr(writer, "n", 1), 1));
    assert_number(writable_mappings("larder.buffer").count, 0);
    larder_stats stats = stats_of(cache);
    assert_number(stats.buffered_writes + stats.write_buffer_workers, 0);
    assert_number(stats.write_buffer_memory + stats.write_buffer_limit, 0);
    assert_number(lines_with(logged, LARDER_LOG_WARNING, ""), 0);
}

Test(access, a_successor_may_have_another_size_of_buffer_or_none)
{
    const uint64_t sizes[] = {SMALLEST_BUFFER, LARDER_WRITE_BUFFER_OFF, 128 * MIB, 777777, 0};
    larder *writer = serve_buffered();
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        assert_requests(writer, config.write_buffer == LARDER_WRITE_BUFFER_OFF,
                        assert_number(incr(writer, "n", 1), i + 1));
        config.write_buffer = sizes[i];
        restart(CRASH);
        assert_value(cache, "n", text_of("%zu", i + 1));
        cr_assert_leq(stats_of(writer).write_buffer_limit, sizes[i] != 0 ? sizes[i] : 2 * MIB);
    }
}

Test(access, a_bad_size_is_refused_by_name)
{
    larder_primary *refused;
    const char *const malformed[] = {"", "on", "-1", "0", "1X"};
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        assert_status(larder_config_set(&config, "write-buffer", malformed[i]), LARDER_INVALID);
        assert_contains(larder_errmsg(NULL), "write-buffer");
    }
    const uint64_t sizes[] = {1, SMALLEST_BUFFER - 1, 128 * MIB + 1, UINT64_MAX - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        config.write_buffer = sizes[i];
        assert_status(larder_primary_spawn(sandbox_cache, &config, &refused), LARDER_INVALID);
        assert_contains(larder_errmsg(NULL), "write-buffer");
        assert_contains(larder_errmsg(NULL), "256K to 128M, or off");
    }
}

Test(access, an_unknown_way_of_writing_is_refused_by_name)
{
    larder *refused;
    serve();
    assert_status(larder_open(sandbox_cache, &(larder_options){.writes = 2}, &refused),
                  LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "larder_options.writes");
}

/* ---- Mappings ------------------------------------------------------------------------------- */

static void assert_cannot_be_made_writable(const larder *handle)
{
    const struct region *region = &handle->link->view.region;
    cr_assert_neq(
        mprotect(region->buffer, buffer_file_size(&region->shape), PROT_READ | PROT_WRITE), 0);
}

Test(access, a_worker_maps_for_writing_only_the_slots_and_its_own_ring_and_only_if_it_buffers)
{
    for (int in_memfd = 0; in_memfd <= 1; in_memfd++) {
        config.tmpfs = in_memfd ? sandbox_path("absent") : sandbox_root;
        serve();
        assert_number(writable_mappings("larder.buffer").count, 0);
        assert_cannot_be_made_writable(cache);

        larder *first = attach_as(LARDER_WRITES_BUFFERED);
        unsigned descriptors = descriptor_count(getpid());
        larder *plain = attach_as(LARDER_WRITES_SOCKET);
        unsigned each = descriptor_count(getpid()) - descriptors;
        larder *second = attach_as(LARDER_WRITES_BUFFERED);
        /* It keeps no descriptor that could write the others' rings. */
        assert_number(descriptor_count(getpid()), descriptors + 2 * each);
        larder_close(plain);
        larder_close(first);

        const struct shape *shape = &second->link->view.region.shape;
        struct mappings found = writable_mappings("larder.buffer");
        assert_number(found.count, 2);
        assert_number(found.all[0].size + found.all[1].size,
                      buffer_rings_at(shape) + ring_extent(shape, 1).size);
        assert_cannot_be_made_writable(second);
        larder_close(second);
        end(STOP);
    }
}

/* ---- Sharing a handle ----------------------------------------------------------------------- */

static larder *inherited;

static void count_in_child(unsigned index)
{
    (void)index;
    require(writable_mappings("larder.buffer").count == 0);
    require(larder_incr(inherited, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
    int64_t before = requests_of(inherited);
    for (int i = 1; i < 100; i++)
        require(larder_incr(inherited, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
    require(requests_of(inherited) - before < 50);
    require(writable_mappings("larder.buffer").count == 2);
    larder_close(inherited);
}

Test(access, forked_children_get_rings_of_their_own_and_leave_the_parent_its)
{
    inherited = serve_buffered();
    incr(inherited, "n", 1);
    workers_start(4, count_in_child);
    for (int i = 1; i < 100; i++)
        incr(inherited, "n", 1);
    workers_join();
    assert_number(stats_of(cache).write_buffer_workers, 1);
    assert_buffered(inherited, assert_number(incr(inherited, "n", 1), 501));
}

Test(access, an_idle_child_does_not_keep_its_parents_ring)
{
    inherited = serve_buffered();
    pid_t child = child_fork();
    if (child == 0) {
        raise(SIGSTOP);
        require(strcmp(value_of(inherited, "k"), "v") == 0);
        larder_close(inherited);
        child_exit();
    }
    await_signal(child, SIGSTOP);
    put(inherited, "k", "v");
    larder_close(inherited);
    assert_number(stats_of(cache).write_buffer_workers, 0);
    process_signal(child, SIGCONT);
    child_join(child);
}

Test(access, a_namespace_shares_the_ring_and_another_thread_gets_its_own)
{
    larder *sibling;
    larder *again;
    larder *writer = serve_buffered();
    assert_ok(larder_open_namespace(writer, "other", &sibling));
    assert_ok(larder_open_again(writer, &again));
    assert_buffered(sibling, assert_number(incr(sibling, "n", 10), 10));
    assert_buffered(again, assert_number(incr(again, "n", 1), 1));
    assert_number(stats_of(cache).write_buffer_workers, 2);
    assert_value(sibling, "n", "10");
    larder_close(sibling);
    larder_close(again);
}
