module goadapter

go 1.19
