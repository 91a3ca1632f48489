[New LWP 29822]
[New LWP 29823]
[Thread debugging using libthread_db enabled]
Using host libthread_db library "/lib/x86_64-linux-gnu/libthread_db.so.1".
0x00007f86a8e7d656 in epoll_wait (epfd=10, events=0x7fff4fd47ddd, maxevents=64, timeout=179) at ../sysdeps/unix/sysv/linux/epoll_wait.c:30
30	../sysdeps/unix/sysv/linux/epoll_wait.c: No such file or directory.
Breakpoint 1 at 0x55c93b353140: file ../src/store/drain.c, line 37.

Thread 1 "larder" hit Breakpoint 1, drain_hold () at ../src/store/drain.c:315
315	    if (!is_in_use(&store->region) || PROBE_FIRES("broken.slot-not-held"))
[Inferior 1 (process 29821) detached]
