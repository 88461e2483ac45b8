# Where Debian's layout differs from that of `cmake --install`.
set(share $ENV{DESTDIR}${CMAKE_INSTALL_PREFIX}/share)
execute_process(COMMAND gzip -9n ${share}/man/man1/ringside.1 COMMAND_ERROR_IS_FATAL ANY)
file(RENAME ${share}/zsh/site-functions ${share}/zsh/vendor-completions)
